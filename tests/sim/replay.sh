#!/usr/bin/env bash
# One seed gives one history, and another gives another.
set -euo pipefail

digest() {
    simulate "$1" 2>&1 | grep -o 'the digest of the history is .*'
}

first=$(digest 1)
[[ $(digest 1) == "$first" && $(digest 2) != "$first" ]]
