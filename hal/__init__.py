"""The hardware abstraction layer: device protocols, links, drivers and their simulator."""
