"""Amaranth gateware: primitives, controllers, converter drivers and the host link."""
