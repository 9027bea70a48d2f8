"""Pure coding: signatures and parity schemes."""
