"""Waveforms as miniSEED records: scanning, decoding, encoding and cutting."""
