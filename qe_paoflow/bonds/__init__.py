"""Chemical bonding: Hamilton and overlap populations, bond orders, charges and band centres."""
