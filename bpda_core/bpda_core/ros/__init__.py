"""What the nodes share. It uses only what rclpy has in Humble."""
