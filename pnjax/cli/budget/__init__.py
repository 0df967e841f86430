"""What `pnjax budget` varies, and what it prints."""
