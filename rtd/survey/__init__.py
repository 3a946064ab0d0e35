"""Work on the ground: points measured with a pole, and a structure watched for movement."""
