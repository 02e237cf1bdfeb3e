# Debian 12 has the Python 3.11 that Vortex needs, and the glibc that Temporal's SDK needs.
ARG BASE=node:22-bookworm-slim

FROM ${BASE} AS build
WORKDIR /source
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM temporalio/temporal:1.9.1 AS temporal

FROM ${BASE}
# Debian keeps only the newest version of each package, so a pin would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3 python3-venv tini \
    && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner=node --group=node /data /opt/dredge-data
# For the embedded server, which runs when TEMPORAL_ADDRESS is not set.
COPY --from=temporal /usr/local/bin/temporal /usr/local/bin/temporal
COPY --from=build /source/node_modules /opt/dredge/node_modules
COPY --from=build /source/package.json /opt/dredge/
COPY --from=build /source/sql /opt/dredge/sql
COPY --from=build /source/dist /opt/dredge/dist
RUN chmod +x /opt/dredge/dist/cli/main.js && ln -s /opt/dredge/dist/cli/main.js /usr/local/bin/dredge

# The user `node`, by number so that Kubernetes can see that it is not root.
USER 1000:1000
WORKDIR /data
# Vortex goes outside the home folder, so that it is found under any --user.
ENV NODE_ENV=production XDG_DATA_HOME=/opt/dredge-data TEMPORAL_VERSION_CHECK_DISABLED=1
RUN PIP_NO_CACHE_DIR=1 dredge setup vortex

# tini reaps the merge processes that a dying parent leaves.
ENTRYPOINT ["tini", "--", "dredge"]
CMD ["run"]
