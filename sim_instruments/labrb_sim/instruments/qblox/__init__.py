"""A simulated Qblox Cluster: the vendor's dummy assembles, and q1simulator executes."""
