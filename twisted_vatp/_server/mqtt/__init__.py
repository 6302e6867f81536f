"""A vehicle on an MQTT broker: publishing one, and serving one. docs/mqtt.md has the format."""
