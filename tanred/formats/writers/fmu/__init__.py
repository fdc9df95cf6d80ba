"""An FMI 2.0 unit for co-simulation and model exchange."""
