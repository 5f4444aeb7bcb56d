# shellcheck shell=bash
# Damaging disks, and judging what a restore made of it. The long check in bench/ uses these too.

# overwrite_bytes STRIDE FOLDER...: spoils 16 bytes in every STRIDE of each file, from its start.
overwrite_bytes() {
    local stride=$1 file size offset
    shift
    while read -r -d '' size file; do
        for ((offset = 0; offset < size; offset += stride)); do
            printf 'spoiled on disk!' |
                dd of="$file" seek=$offset oflag=seek_bytes conv=notrunc status=none
        done
    done < <(find "$@" -type f -printf '%s %p\0')
}

# tree_differences SOURCE COPY: prints each difference in contents or metadata.
tree_differences() {
    rsync -naHAXc --delete --modify-window=-1 --itemize-changes "$1/" "$2/" || echo "rsync failed"
}

# wrong_files SOURCE COPY: prints each file that is in COPY with other bytes than in SOURCE.
wrong_files() {
    rsync -nrlDc --existing --delete --out-format=%n "$1/" "$2/" || echo "rsync failed"
}

# unnamed_losses SOURCE COPY MESSAGES: prints each path that COPY lacks, although MESSAGES name
# neither it nor a folder above it as lost.
unnamed_losses() {
    comm -23 <(find "$1" -mindepth 1 -printf '%P\n' | sort) \
        <(find "$2" -mindepth 1 -printf '%P\n' | sort) |
        awk -v messages="$3" '
            BEGIN {
                while ((getline line <messages) > 0)
                    if (sub(/^sherd: (lost|unavailable): [^ ]* /, "", line) && sub(/: .*/, "", line))
                        named[line]
            }
            {
                for (path = $0; path != "." && !(path in named);)
                    if (!sub(/\/[^\/]*$/, "", path))
                        path = "."
                if (!(path in named))
                    print
            }'
}
