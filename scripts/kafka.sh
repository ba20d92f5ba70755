#!/usr/bin/env bash
# Fetch Apache Kafka and run one node on loopback, in the foreground. Needs Java 17+ and Maven.
#
#   scripts/kafka.sh [PORT [DATA_DIR]]     default: port 9092, data in a temporary folder
#   scripts/kafka.sh --fetch               download only, and print the class path
#
# EXTRA_PROPERTIES may name a file of further broker settings, which win. EXTRA_CLASSPATH may name plug-ins.
# The controller listens on CONTROLLER_PORT (default PORT + 1). HEAP is the most that Java may take (default 1g).
# For trials and tests: nothing is replicated.
set -euo pipefail

version=4.4.0
home="${XDG_CACHE_HOME:-$HOME/.cache}/forewarn/kafka-$version"

need() {
  command -v "$1" >/dev/null || { echo "kafka.sh: $1 is not installed ($2)" >&2; exit 2; }
}

dependency() {
  echo "<dependency><groupId>$1</groupId><artifactId>$2</artifactId><version>$3</version></dependency>"
}

fetch() {
  need mvn "Debian: apt-get install maven"
  echo "Fetching Apache Kafka $version ..." >&2
  mkdir -p "$home"
  local work
  work=$(mktemp -d "$home/fetch.XXXXXX")
  cat >"$work/pom.xml" <<POM
<project><modelVersion>4.0.0</modelVersion>
<groupId>local</groupId><artifactId>broker</artifactId><version>1</version><dependencies>
$(dependency org.apache.kafka kafka_2.13 $version)
$(dependency org.apache.kafka kafka-tools $version)
$(dependency org.slf4j slf4j-simple 1.7.36)
</dependencies></project>
POM
  (cd "$work" && mvn -q -B org.apache.maven.plugins:maven-dependency-plugin:3.11.0:copy-dependencies \
    -DoutputDirectory=lib >&2)
  # Moved whole, so that an interrupted download is never taken for a finished one.
  [ -d "$home/lib" ] || mv "$work/lib" "$home/lib"
  rm -r "$work"
}

need java "Debian: apt-get install default-jre-headless"
[ -d "$home/lib" ] || fetch
[ "${1:-}" != --fetch ] || { echo "$home/lib/*"; exit 0; }

port=${1:-9092}
controller=${CONTROLLER_PORT:-$((port + 1))}
data=${2:-$(mktemp -d "${TMPDIR:-/tmp}/forewarn-kafka.XXXXXX")}
for taken in "$port" "$controller"; do
  if (exec 3<>"/dev/tcp/127.0.0.1/$taken") 2>/dev/null; then
    echo "kafka.sh: port $taken is in use; give another, as in: scripts/kafka.sh 19092" >&2
    exit 2
  fi
done

mkdir -p "$data"
cat >"$data/server.properties" <<PROPERTIES
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:$controller
listeners=PLAINTEXT://127.0.0.1:$port,CONTROLLER://127.0.0.1:$controller
advertised.listeners=PLAINTEXT://127.0.0.1:$port
controller.listener.names=CONTROLLER
log.dirs=$data/log
auto.create.topics.enable=false
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
share.coordinator.state.topic.replication.factor=1
log.cleaner.backoff.ms=2000
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
PROPERTIES
[ -z "${EXTRA_PROPERTIES:-}" ] || cat "$EXTRA_PROPERTIES" >>"$data/server.properties"

java=(java "-Xmx${HEAP:-1g}" -Dorg.slf4j.simpleLogger.defaultLogLevel=warn -cp "$home/lib/*${EXTRA_CLASSPATH:+:$EXTRA_CLASSPATH}")
[ -f "$data/log/meta.properties" ] || "${java[@]}" kafka.tools.StorageTool format --ignore-formatted -t Rm9yZXdhcm4tbG9jYWwtMQ \
  -c "$data/server.properties" >"$data/format.log" 2>&1 || { cat "$data/format.log" >&2; exit 1; }
echo "Kafka $version is starting on 127.0.0.1:$port, with its data in $data. Ctrl-C stops it." >&2
exec "${java[@]}" kafka.Kafka "$data/server.properties"
