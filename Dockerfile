# For amd64 and arm64. Home Assistant builds its add-on from this file too; see config.yaml.
ARG BASE=docker.io/library/debian:bookworm-slim

FROM $BASE AS system
RUN apt-get update -qq && apt-get install -qq -y --no-install-recommends \
    python3 ca-certificates openssl libusb-1.0-0 tzdata >/dev/null && rm -rf /var/lib/apt/lists

FROM system AS build
RUN apt-get update -qq && apt-get install -qq -y --no-install-recommends python3-venv gcc libc6-dev >/dev/null
COPY systemd/bundle/locks/3.11.txt /lock.txt
RUN python3 -m venv /opt/breathcam && /opt/breathcam/bin/pip download -q --no-deps --require-hashes -d /wheels -r /lock.txt \
    && /opt/breathcam/bin/pip install -q --no-deps --no-index /wheels/*.whl
RUN python3 -m venv /tools && /tools/bin/pip install -q cyclonedx-python-lib
COPY . /source
RUN /opt/breathcam/bin/pip install -q --no-deps /source && /tools/bin/python /source/systemd/bundle/notices /wheels /notices

FROM system
COPY --from=build /opt/breathcam /opt/breathcam
COPY --from=build /notices /usr/share/doc/breathcam
RUN useradd --uid 10001 --groups video,dialout breathcam \
    && install -d -o breathcam /var/lib/breathcam && ln -sf /var/lib/breathcam/machine-id /etc/machine-id \
    && realpath /etc/localtime | sed 's|.*zoneinfo/||' \
    | install -D -m 644 /dev/stdin /usr/local/share/breathcam/factory-timezone
ENV PATH=/opt/breathcam/bin:$PATH STATE_DIRECTORY=/var/lib/breathcam CREDENTIALS_DIRECTORY=/run/secrets
VOLUME /var/lib/breathcam
EXPOSE 8443
# Only Home Assistant gives this. Its add-on starts as root to read its options, and then drops that.
ARG BUILD_VERSION
ARG START_AS=${BUILD_VERSION:+0}
USER ${START_AS:-10001}
HEALTHCHECK --interval=30s --timeout=10s --start-period=90s CMD ["breathcam", "health"]
ENTRYPOINT ["python", "-I", "-m", "breathcam.tools.container"]
CMD ["run", "--unattended"]
