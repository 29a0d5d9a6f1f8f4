"""projwfc.x's outputs: PDOS, Löwdin charges, the listing, atomic_proj.xml and boxes."""
