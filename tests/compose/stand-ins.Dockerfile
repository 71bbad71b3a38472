# For tests only. Each stage copies what matters of a public image, as its Dockerfile has it.

# eclipse-mosquitto:2 has BusyBox and nothing else, a user 1883 that owns /mosquitto, two
# volumes, a config that admits no other host, and an entrypoint that starts as root.
FROM ringcast-stand-in-debian:bookworm AS parts
RUN mkdir -p /out/etc /out/mosquitto/config /out/mosquitto/data /out/mosquitto/log \
 && cp --parents --dereference /bin/busybox /usr/sbin/mosquitto \
      $(ldd /bin/busybox /usr/sbin/mosquitto | grep -o '/[^ ]* ' | sort -u) /out \
 && chroot /out /bin/busybox --install -s /bin \
 && cd /out \
 && printf 'root:x:0:0::/:/bin/sh\nmosquitto:x:1883:1883::/var/empty:/bin/false\n' >etc/passwd \
 && printf 'root:x:0:\nmosquitto:x:1883:\n' >etc/group \
 && touch mosquitto/config/mosquitto.conf \
 && printf '#!/bin/ash\n[ "$(id -u)" != 0 ] || chown -R mosquitto /mosquitto\nexec "$@"\n' \
      >docker-entrypoint.sh \
 && chmod +x docker-entrypoint.sh

FROM scratch AS mosquitto
COPY --from=parts /out /
RUN chown -R mosquitto:mosquitto /mosquitto
VOLUME ["/mosquitto/data", "/mosquitto/log"]
EXPOSE 1883
ENTRYPOINT ["/docker-entrypoint.sh"]
CMD ["/usr/sbin/mosquitto", "-c", "/mosquitto/config/mosquitto.conf"]

# python:3.11-slim has `python`, a pip that installs system-wide, no compiler and no .pyc files.
# The wheels take the place of PyPI.
FROM ringcast-stand-in-debian:bookworm AS python
RUN rm /usr/lib/python3.11/EXTERNALLY-MANAGED /bin/busybox /usr/sbin/mosquitto \
 && ln -s /usr/bin/python3 /usr/local/bin/python
COPY wheels /wheels
ENV LANG=C.UTF-8 PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
CMD ["python3"]
