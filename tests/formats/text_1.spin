# qe-paoflow spin texture, format 1: for each orbital, lines of k, band, <sigma_x>, <sigma_y>, <sigma_z>
# 8 orbitals, 3 k-points, 16 bands
# orbital 1: atom 1 (Si) 3S s
       1       1        0.1121196828       -0.1077838589       -0.4733090227
       1       2       -0.1121196828        0.1077838589        0.4733090227
       1       3       -0.0000000000        0.0000000000       -0.0000000000
       1       4       -0.0000000000        0.0000000000        0.0000000000
       1       5       -0.0000000000        0.0000000000       -0.0000000000
