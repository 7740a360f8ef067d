"""What a comparator is given and returns, and how comparators are found."""
