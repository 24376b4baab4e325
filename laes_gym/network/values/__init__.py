"""What a link's packets are worth: X in [0, 1], with a mean that schedulers must learn."""
