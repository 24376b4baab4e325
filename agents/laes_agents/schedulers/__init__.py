"""The hand-made schedulers, a file each. Of laes_gym they import only `laes_gym.toolkit`."""
