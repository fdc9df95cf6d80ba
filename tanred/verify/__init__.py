"""The checks of `verify_rom`, one in each file. Each passes, fails or does not apply."""
