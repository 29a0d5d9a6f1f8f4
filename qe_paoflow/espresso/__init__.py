"""All that reads Quantum ESPRESSO's files: namelists, XML, wavefunctions and pseudopotentials."""
