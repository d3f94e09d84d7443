#!/bin/sh
# Copies the browser libraries that package.json pins to where Go embeds them, each with its licence.
set -eu
cd "$(dirname "$0")/node_modules"

to=../../dashboard/assets/vendor
cp htmx.org/dist/htmx.min.js uplot/dist/uPlot.iife.min.js uplot/dist/uPlot.min.css $to
cp htmx.org/LICENSE $to/htmx.LICENSE
cp uplot/LICENSE $to/uPlot.LICENSE

to=../../internal/console/page/vendor
cp @xterm/xterm/css/xterm.css $to
for library in xterm addon-fit addon-search addon-unicode11 addon-web-links; do
	sed '/^\/\/# sourceMappingURL/d' @xterm/$library/lib/$library.mjs >$to/$library.js
	cp @xterm/$library/LICENSE $to/$library.LICENSE
done

node ../vendor-desktops.mjs $to
cp client-zip/index.js $to/client-zip.js
cp client-zip/LICENSE.txt $to/client-zip.LICENSE
