import { consoleKeys } from "../../config/console.ts"
import { intakeKeys } from "../../config/intake.ts"
import type { ProjectFile } from "./changes.ts"

const metricsPort = 9464

/** The image of a project. `isVendored` says that npm needs vendor/ to install it. */
export const dockerfile = (isVendored: boolean): ProjectFile => ({
  content: `FROM node:24-slim
WORKDIR /app

COPY package.json package-lock.json ./
${isVendored ? "COPY vendor/ vendor/\n" : ""}# Millrace needs no install script. Drop --ignore-scripts if a package of yours does.
RUN npm ci --omit=dev --ignore-scripts && npm cache clean --force
COPY --chown=1000:1000 . .

ENV NODE_ENV=production
ENV PATH=/app/node_modules/.bin:$PATH
# For what millrace.toml leaves out. Nothing outside the container could reach its loopback address.
ENV MILLRACE_LISTEN_HOST=0.0.0.0
ENV MILLRACE_METRICS_PORT=${metricsPort}
# The probes and metrics, the intake, and the console
EXPOSE ${metricsPort} ${intakeKeys.port.default} ${consoleKeys.port.default}

# The base image's user "node". Kubernetes can check runAsNonRoot only against a number.
USER 1000:1000
# With no npm or shell in between, SIGTERM reaches Millrace, which finishes its claims.
ENTRYPOINT ["millrace"]
CMD ["run"]
`,
  // Their own stays as it is, and needs a word only if it may install without the tarball.
  complete: (theirs) => (!isVendored || theirs.includes("vendor") ? theirs : undefined),
  advice: ["Millrace is now in vendor/. Before your Dockerfile installs, it needs:", "  COPY vendor/ vendor/"]
})
