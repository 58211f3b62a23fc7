#!/bin/sh
# Runs XFOIL on the commands in the standard input, and works out the lift-to-drag ratio.
set -e

# Debian's build crashes with graphics off, so it gets a virtual display. Evaluations that start together
# look for a free one from different numbers, or they would all pick the same.
xvfb-run -n "$((100 + $$ % 20000))" -a xfoil

# XFOIL exits normally when it does not converge, and adds no row to the polar.
if ! awk 'rows && $3 > 0 { print $2 / $3; found = 1 } /------/ { rows = 1 } END { exit !found }' polar.txt > ratio.txt
then
    echo "XFOIL did not converge." >&2
    exit 1
fi
