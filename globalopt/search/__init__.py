"""Global searches, and the hybrid that hands their best designs to refiners."""
