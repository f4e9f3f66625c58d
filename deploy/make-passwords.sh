#!/bin/sh
# Write random passwords for compose.yaml to .env beside it. Those that are already there stay.
set -eu
umask 077
cd "$(dirname "$0")"
touch .env
if [ -n "$(tail -c 1 .env)" ]; then echo >>.env; fi
sed -n 's/.*[$]{\([A-Z_]*\):?.*/\1/p' compose.yaml | while read -r name; do
    grep -q "^$name=" .env || echo "$name=$(od -An -N16 -tx1 /dev/urandom | tr -d ' ')" >>.env
done
echo "The passwords are in $PWD/.env."
