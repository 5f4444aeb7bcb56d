#!/usr/bin/env bash
# The packages and their services, on machines that boot a new Debian root with systemd.
# scripts/check-packages prepares that root, and runs this.
# shellcheck source=../../support/cluster.sh
source "$(dirname "$0")/../../support/cluster.sh"
# shellcheck source=../../support/guides.sh
source "$(dirname "$0")/../../support/guides.sh"
use_private_machine "$@"

hosts=(alpha beta gamma delta)
declare -A init_of=()

on() {
    nsenter --all --target "${init_of[$1]}" env -i HOME=/root PATH=/usr/sbin:/usr/bin:/sbin:/bin \
        DEBIAN_FRONTEND=noninteractive "${client[@]}" bash -ec "cd; $2"
}

# follow HOST PAGE HEADING
follow() {
    expect 0 on "$1" "$(commands_of "${@:2}")"
}

has_booted() {
    init_of[$1]=$(pgrep --parent "$2" --exact systemd) &&
        [[ $(on "$1" 'systemctl is-system-running' 2>&1) == @(running|degraded) ]]
}

# Each machine's systemd needs control groups of its own.
enter_cgroups() {
    local folder
    for folder in /sys/fs/cgroup{,/unified,/systemd}; do
        [[ -e $folder/cgroup.procs ]] || continue
        mkdir "$folder/$group-$1"
        echo 0 >"$folder/$group-$1/cgroup.procs"
    done
}

# boot HOST...: on a switch in the test's own network.
boot() {
    local host number=0
    group=sherd-test-$RANDOM$RANDOM client=()
    ip link add switch type bridge
    ip link set switch up
    for host; do
        mkdir "$host" "$host.changes" "$host.work"
        mount -t overlay overlay -o "lowerdir=$SHERD_TEST_ROOT,upperdir=$host.changes,workdir=$host.work" "$host"
        unmount_afterwards "$host"
        echo "$host" >"$host/etc/hostname"
        printf '10.77.0.%s.example\n' 1\ alpha 2\ beta 3\ gamma 4\ delta >>"$host/etc/hosts"
        (
            enter_cgroups "$host"
            SYSTEMD_NSPAWN_LOCK=0 exec systemd-nspawn --quiet --boot --register=no --keep-unit --console=passive \
                --link-journal=no --network-bridge=switch --machine "$host" --directory "$host"
        ) &
        wait_until has_booted "$host" $!
        on "$host" "ip address add 10.77.0.$((++number))/24 dev host0 && ip link set host0 up"
    done
}

remove_cgroups() {
    find /sys/fs/cgroup -depth -type d -path "*/$group-*" -delete 2>/dev/null
}

clean_up() {
    local host
    ((${#init_of[@]})) || return 0
    for host in "${!init_of[@]}"; do
        on "$host" "journalctl --no-pager --lines 15 --unit 'sherd*'" || true
        # The kernel would take its time over this, and the next test needs the name.
        ip link delete "vb-$host"
        kill -9 "${init_of[$host]}"
    done
    ip link delete switch
    wait_until remove_cgroups
}

# follow_here PAGE HEADING: on this machine, which has the compiler. What it installs goes to ./root.
follow_here() {
    DESTDIR=$PWD/root PATH=$PWD/root/usr/local/bin:$PATH expect 0 bash -c "$(commands_of "$@")"
}

test_the_source_builds_and_installs() {
    find "$repository" -mindepth 1 -maxdepth 1 ! -name build ! -name '.*' -exec cp -r --target-directory . {} +
    follow_here README.md "Build"
    expect 0 build/bin/sherd --version
    follow_here docs/guide/install.md "From source"
    expect 0 root/usr/local/bin/sherd --version
}

test_a_user_backs_up_and_restores_on_the_oldest_processor_too() {
    boot alpha
    follow alpha docs/guide/install.md "Debian packages"
    cat >alpha/usr/local/bin/try <<'END'
export SHERD_STORE=~/store SHERD_PASSPHRASE=secret
sherd init --disk="$HOME"/disk-{1..4}
sherd backup --name files /usr/share/doc
rm -r ~/disk-2
sherd restore files ~/restored
diff -r --no-dereference /usr/share/doc ~/restored
END
    expect 0 on alpha 'useradd --create-home user && runuser -l user -c "bash -e /usr/local/bin/try"'

    # It has SSE2 and nothing later.
    local old=(qemu-x86_64 -cpu 'qemu64,-sse3,-cx16' -L alpha alpha/usr/bin/sherd)
    make_tree tree
    expect 0 "${old[@]}" init --no-passphrase --disk=disk-{1..4}
    expect 0 "${old[@]}" backup tree
    rm -r disk-2
    expect 0 "${old[@]}" restore tree restored
    assert_same_tree tree restored
}

test_the_nightly_backup_runs_and_outlives_its_package() {
    boot alpha
    follow alpha docs/guide/install.md "Debian packages"
    follow alpha docs/guide/install.md "A nightly backup"
    expect 0 on alpha 'systemctl list-timers'
    assert_equal "$(grep -c 'sherd-.*timer' "$out")" 3
    expect 0 on alpha 'exec 3<>/dev/tcp/127.0.0.1/7402; printf "GET / HTTP/1.0\r\nHost: localhost\r\n\r\n" >&3; cat <&3'
    assert_contains "$out" "200 OK"
    expect 0 on alpha 'systemctl start sherd-backup sherd-forget sherd-scrub && systemctl stop sherd-console'

    follow alpha docs/guide/install.md "Restore from the nightly backup"
    assert_same_tree alpha/etc/sherd alpha/root/restored/etc/sherd
    cmp alpha/etc/shadow alpha/root/restored/etc/shadow
    assert_equal "$(find alpha/var/lib/sherd-backup alpha/mnt/*/sherd -uid 0)" ""
    expect 0 on alpha 'systemctl start sherd-backup sherd-scrub sherd-console'

    expect 0 on alpha 'apt-get purge -y sherd && rm -r restored'
    expect 3 on alpha 'systemctl is-active sherd-console sherd-backup.timer'
    follow alpha docs/guide/install.md "Debian packages"
    follow alpha docs/guide/install.md "Restore from the nightly backup"
    cmp alpha/etc/shadow alpha/root/restored/etc/shadow
}

start_servers_together() {
    local host started=() pid
    for host in "${hosts[@]}"; do
        out=$host.out err=$host.err follow "$host" docs/guide/cluster.md "7. Start the storage servers" &
        started+=($!)
    done
    for pid in "${started[@]}"; do wait "$pid"; done
}

set_up_cluster() {
    local host
    boot "${hosts[@]}"
    expect 0 on delta 'apt-get install -y ./sherd_*.deb ./sherd-server_*.deb'
    follow delta docs/guide/cluster.md "1. Make the certificates and the passphrase"
    for host in "${hosts[@]}"; do cp -r "delta/root/authority/$host.example" "$host/root/tls"; done
    for host in alpha beta; do cp delta/root/authority/passphrase "$host/root"; done
    for host in "${hosts[@]}"; do follow "$host" docs/guide/cluster.md "2. Install on every machine"; done
    for host in alpha beta gamma; do follow "$host" docs/guide/cluster.md "3. Start etcd on three machines"; done
    for host in alpha beta; do follow "$host" docs/guide/cluster.md "4. Start a proxy on two machines"; done
    follow alpha docs/guide/cluster.md "5. Create the store"
    for host in "${hosts[@]}"; do follow "$host" docs/guide/cluster.md "6. Enrol every storage server"; done
    start_servers_together
    follow alpha docs/guide/cluster.md "8. Make keys for yourself and the clients"
    for host in beta gamma delta; do cp alpha/root/*.key "$host/root"; done
    client=('SHERD_STORE=tcp://alpha.example:7400,tcp://beta.example:7400' SHERD_KEY_FILE=/root/admin.key)
}

assert_gets_the_dump() {
    expect 0 on "$1" 'sherd get web-1.dump'
    cmp "$out" delta/root/dump
}

test_a_cluster_is_set_up_upgraded_and_recovered() {
    local host before
    set_up_cluster
    cp "$repository/examples/backup.c" delta/root
    random_file delta/root/dump 20M
    # shellcheck disable=SC2016 # for the machine's shell
    expect 0 on delta 'apt-get install -y ./libsherd*.deb gcc libc6-dev pkgconf
        gcc backup.c $(pkg-config --cflags --libs sherd) -o backup
        ./backup "$SHERD_STORE" web-1.key web-1.dump <dump'

    for host in "${hosts[@]}"; do
        before=$(on "$host" 'systemctl show --property MainPID sherd-storaged')
        expect 0 on "$host" 'dpkg --install sherd_*.deb sherd-server_*.deb'
        assert_equal "$(on "$host" 'systemctl show --property MainPID sherd-storaged')" "$before"
        follow "$host" docs/guide/cluster.md "Upgrade"
        [[ $(on "$host" 'systemctl show --property MainPID sherd-storaged') != "$before" ]]
    done
    assert_gets_the_dump gamma

    for host in alpha beta gamma; do on "$host" 'systemctl stop etcd && rm -r /var/lib/etcd/sherd'; done
    for host in alpha beta gamma; do on "$host" 'systemctl start --no-block etcd'; done
    for host in alpha beta gamma; do on "$host" 'systemctl start etcd'; done
    follow alpha docs/guide/cluster-failure.md "etcd is lost"
    expect 0 on beta 'systemctl restart sherd-proxyd && sherd put after /etc/hosts'
    assert_gets_the_dump gamma

    follow alpha docs/guide/cluster-failure.md "The admin key is lost"
    expect 1 on alpha 'sherd status'
    client+=(SHERD_KEY_FILE=/root/new-admin.key)
    expect 0 on gamma 'apt-get purge -y sherd-server && test -d /mnt/disk1/sherd/containers'
    expect 3 on gamma 'systemctl is-active sherd-storaged'
    assert_gets_the_dump alpha
}

run_tests "$@"
