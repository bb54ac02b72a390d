# VIDEOS=$PWD docker compose -f deploy/compose.yaml run --rm tvideo restore in.mp4 out.mp4 \
#     --scheduler tcp://scheduler:8786
# Only the dashboard is published, and only on this machine's loopback.
x-node: &node
  image: tvideo:0.1.0
  build: {context: .., dockerfile: deploy/Dockerfile}
  user: ${OWNER:-1000:1000}
  volumes: ["${VIDEOS:?name the folder that holds the videos}:/data"]

services:
  scheduler:
    <<: *node
    command: [dask, scheduler]
    ports: ["127.0.0.1:8787:8787"]
  worker:
    <<: *node
    command: [dask, worker, "tcp://scheduler:8786", --nthreads=1, --memory-limit=3GB]
    depends_on: [scheduler]
    deploy: {replicas: 2}
  tvideo:
    <<: *node
    entrypoint: [tvideo]
    depends_on: [worker]
    profiles: [job]
