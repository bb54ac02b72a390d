# Needs the Dask operator, the image of deploy/Dockerfile where the nodes can pull it, and a
# secret named storage with the AWS_* variables. Then: kubectl apply -f deploy/daskjob.yaml
# Every pod that can reach port 8786 can run code on the workers: see docs/cluster.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: tvideo
spec:
  job:
    spec:
      # A refused call would fail at every restart. To resume after a failure on the way,
      # delete the DaskJob and apply it again.
      restartPolicy: Never
      containers:
        - name: job
          image: &image tvideo:0.1.0
          args:
            - tvideo
            - restore
            - s3://videos/blurry.zarr
            - s3://videos/sharp.zarr
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)
          # The operator starts this pod with the scheduler's, which may wait for a node or an image.
          env: [{name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 15m}]
          envFrom: &storage [secretRef: {name: storage}]
          resources: {limits: {cpu: "2", memory: 4Gi}}
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name=$(DASK_WORKER_NAME), --nthreads=1, --memory-limit=3GiB]
              envFrom: *storage
              resources: {limits: {cpu: "1", memory: 3Gi}}
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler]
              envFrom: *storage
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe: {httpGet: {port: http-dashboard, path: /health}}
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: tvideo, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
