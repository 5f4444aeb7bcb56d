# One of three etcd members. Install it as /etc/etcd/etcd.yml, and put this line in
# /etc/default/etcd:
#
#   DAEMON_ARGS=--config-file /etc/etcd/etcd.yml

# These three differ on each member.
name: alpha
advertise-client-urls: https://alpha.example:2379
initial-advertise-peer-urls: https://alpha.example:2380

initial-cluster: alpha=https://alpha.example:2380,beta=https://beta.example:2380,gamma=https://gamma.example:2380
listen-client-urls: https://0.0.0.0:2379
listen-peer-urls: https://0.0.0.0:2380
data-dir: /var/lib/etcd/sherd

# Sherd speaks to the JSON gateway, which is off when etcd starts from a file.
enable-grpc-gateway: true
# Without this, etcd keeps every old map until it is full.
auto-compaction-mode: revision
auto-compaction-retention: "1000"
# A member that returns from a partition then forces no election.
pre-vote: true

client-transport-security:
  client-cert-auth: true
  trusted-ca-file: /etc/etcd/tls/ca.crt
  cert-file: /etc/etcd/tls/host.crt
  key-file: /etc/etcd/tls/host.key
peer-transport-security:
  client-cert-auth: true
  trusted-ca-file: /etc/etcd/tls/ca.crt
  cert-file: /etc/etcd/tls/host.crt
  key-file: /etc/etcd/tls/host.key
