"""The run store, the calibration history, importers and exporters."""
