"""The two-dimensional Euler equations, by vertex-centred finite volumes on triangles."""
