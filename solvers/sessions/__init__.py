"""What static and PPP sessions share."""
