"""The penalty method of Gharanjik, Shankar, Soltanalian and Ottersten."""
