"""A Qblox Cluster with QCM and QRM modules, baseband or RF, through its QCoDeS driver."""
