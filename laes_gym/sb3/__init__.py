"""All that laes-gym knows of the insides of Stable-Baselines3's models, wrappers and files.

A model is played as it was trained, or it is refused. Nothing here imports that library until it
has one of its models or files in hand.
"""
