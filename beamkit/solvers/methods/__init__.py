"""The methods that a user can name: the five published ones, SDR, branch and bound, and WMMSE."""
