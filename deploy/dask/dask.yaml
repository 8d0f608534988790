# Goes in /etc/dask/ on every machine of the cluster, the one that runs `streamcast` included.
# Whoever can connect to Dask can run code on it, so only holders of this certificate may.
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: /etc/dask/cluster.pem
      scheduler: &identity
        cert: /etc/dask/cluster.pem
        key: /etc/dask/cluster.key
      worker: *identity
      client: *identity
  scheduler:
    # Dask's wait before it restarts a frozen worker. Its devices have moved well before.
    worker-ttl: 60s
