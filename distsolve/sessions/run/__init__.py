"""What a solve in progress keeps: its best plan and its bounds."""
