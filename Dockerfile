# One image for every service. docker-compose.yml uses it, and docs/compose.md describes it.
ARG PYTHON_IMAGE=python:3.11-slim
FROM ${PYTHON_IMAGE}
ENV PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
ENTRYPOINT ["ringcast"]

# 1883 is the user in Mosquitto's image too, so the broker can read the logins that we write.
# A new volume takes the owner of the folder that it is mounted on, so every such folder exists
# here, up to the largest ring that `ringcast compose` takes. No container then needs root.
# The slim image has no .pyc files, and a read-only container would compile them at every start.
RUN useradd --uid 1883 --user-group --home-dir /tmp --no-create-home ringcast \
 && install -d -o ringcast -g ringcast /data /library /samples /site/broker /site/server \
      /site/dashboard $(seq -f /site/node-%g 0 499) $(seq -f /site/user-%g 0 499) \
 && python -m compileall -q -x '/(tests?|site-packages)/' \
      "$(python -c 'import os; print(os.path.dirname(os.__file__))')"
WORKDIR /data

# The dependencies have a layer to themselves, so a change of source does not fetch them again.
COPY pyproject.toml /src/
RUN python -c "import tomllib; print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" >/src/requirements.txt \
 && python -m pip install --requirement /src/requirements.txt

COPY . /src
RUN python -m pip install --no-deps /src && rm -r /src
USER 1883:1883
