import java.util.List;
import java.util.Map;
import org.apache.kafka.common.errors.InvalidConfigurationException;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses topic settings as managed clusters do: in words that also name the settings that are allowed. */
public class Policy implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        if (topic.topic().startsWith("__")) return;
        for (String key : List.of("segment.bytes", "segment.ms")) {
            if (topic.configs().containsKey(key)) {
                throw new InvalidConfigurationException("Only max.message.bytes and retention.ms can be set");
            }
        }
        if (topic.configs().containsKey("min.insync.replicas")) throw new PolicyViolationException("Not yours");
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
