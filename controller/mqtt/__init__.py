"""MQTT: the station's bridge to a broker, and the programs at the other end."""
