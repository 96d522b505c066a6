#!/bin/sh
# Writes password.conf for the NATS nodes from nats.password, which the exchange reads. Both are in
# the current directory. If there is no nats.password, it is created with a random password.
set -eu
umask 077

if [ ! -e nats.password ]; then
    od -An -N24 -tx1 /dev/urandom | tr -d ' \n' > nats.password
fi

# The exchange ignores the spaces around a password, and NATS takes one that begins with $2 for a
# bcrypt hash.
password=$(LC_ALL=C sed -e 's/^[[:space:]]*//' -e 's/[[:space:]]*$//' nats.password)
case $password in
    '' | '$2'* | *[![:print:]]*)
        echo 'nats.password must be one line of printable characters, not empty and not' \
            'beginning with $2. Remove the file to get a random password.' >&2
        exit 1
        ;;
esac

quoted=$(printf '%s\n' "$password" | sed 's/[\\"]/\\&/g')
printf 'BURSA_NATS_PASSWORD: "%s"\n' "$quoted" > password.conf
echo 'Copy password.conf to each NATS node, and nats.password to each directory of the exchange.'
