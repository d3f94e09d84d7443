#!/bin/sh
# Copies the browser libraries that package.json pins to where Go embeds them, each with its licence.
set -eu
cd "$(dirname "$0")/node_modules"
to=../../dashboard/assets/vendor
cp htmx.org/dist/htmx.min.js uplot/dist/uPlot.iife.min.js uplot/dist/uPlot.min.css $to
cp htmx.org/LICENSE $to/htmx.LICENSE
cp uplot/LICENSE $to/uPlot.LICENSE
