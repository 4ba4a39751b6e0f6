# Amazon EC2. Needs boto3 and AWS credentials here; run `ray up` from the root of the checkout.
cluster_name: distsolve
auth_mode: token
max_workers: 3
idle_timeout_minutes: 10

provider:
  type: aws
  region: eu-central-1
  availability_zone: eu-central-1a
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {}
    node_config: &machine
      InstanceType: c7i.4xlarge
      ImageId: ami-00000000000000000 # replace with your region's Ubuntu 24.04 image
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: { VolumeSize: 40 }
  worker:
    min_workers: 1 # a solve is over before a new machine is up
    max_workers: 3
    resources: {}
    node_config: *machine

# Build the wheel first: python -m pip wheel --no-deps -w dist .
file_mounts:
  ~/distsolve-wheel: dist

setup_commands:
  - sudo apt-get update && sudo apt-get install -y python3-venv
  - python3 -m venv ~/distsolve-env
  - grep -q distsolve-env ~/.bashrc || echo 'export PATH=~/distsolve-env/bin:$PATH' >> ~/.bashrc
  - ~/distsolve-env/bin/python -m pip install --force-reinstall --no-deps "$(ls -t ~/distsolve-wheel/*.whl | head -1)"
  - ~/distsolve-env/bin/python -m pip install "$(ls -t ~/distsolve-wheel/*.whl | head -1)[cluster]"
  - distsolve compile
head_setup_commands:
  - ~/distsolve-env/bin/python -m pip install boto3

# The dashboard, which takes jobs, listens on the head's loopback only.
head_start_ray_commands:
  - >-
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
