"""Publishing estimates to an MQTT broker and to Home Assistant."""
