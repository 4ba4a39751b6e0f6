# Machines of your own that you can reach by SSH, each with rsync and Python 3.11 or later.
# Fill in the addresses and the user, then run `ray up` from the root of the checkout.
cluster_name: distsolve
auth_mode: token

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: ubuntu
  ssh_private_key: ~/.ssh/id_ed25519

# Build the wheel first: python -m pip wheel --no-deps -w dist .
file_mounts:
  ~/distsolve-wheel: dist

setup_commands:
  - python3 -m venv ~/distsolve-env
  - grep -q distsolve-env ~/.bashrc || echo 'export PATH=~/distsolve-env/bin:$PATH' >> ~/.bashrc
  - ~/distsolve-env/bin/python -m pip install --force-reinstall --no-deps "$(ls -t ~/distsolve-wheel/*.whl | head -1)"
  - ~/distsolve-env/bin/python -m pip install "$(ls -t ~/distsolve-wheel/*.whl | head -1)[cluster]"
  - distsolve compile

# Ray's default commands begin by ending every Ray on the machine, whoever runs it. These do not.
# The dashboard, which takes jobs, listens on the head's loopback only.
head_start_ray_commands:
  - >-
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
