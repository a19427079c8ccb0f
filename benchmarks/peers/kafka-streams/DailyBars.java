import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import org.apache.kafka.common.errors.SerializationException;
import org.apache.kafka.common.serialization.Deserializer;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StoreQueryParameters;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.errors.StreamsUncaughtExceptionHandler.StreamThreadExceptionResponse;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.apache.kafka.streams.state.QueryableStoreTypes;
import org.apache.kafka.streams.state.Stores;

/**
 * Daily bars by symbol in a Kafka Streams window, with its default store, cache and changelog.
 *
 * <p>Arguments: brokers, topic, the number of ticks in it, and a folder for state. It prints the bars, and the
 * ticks for each second of CPU. The first third of the ticks is not timed, so that the JIT compiler is done.
 */
public class DailyBars {
    public static class Trade {
        public long ts;
        public double price;
    }

    private static final int OPEN = 0, HIGH = 8, LOW = 16, CLOSE = 24, BAR_BYTES = 32;
    private static final Duration DAY = Duration.ofDays(1);
    private static final ObjectMapper JSON =
        new ObjectMapper().disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES);
    private static final ObjectReader TRADES = JSON.readerFor(Trade.class);

    private final long timed;
    private long left;
    private Duration cpuAtStart;
    private final CompletableFuture<Double> rate = new CompletableFuture<>();

    DailyBars(long ticks) {
        left = ticks;
        timed = ticks - ticks / 3;
    }

    private static Trade parse(String topic, byte[] value) {
        try {
            return TRADES.readValue(value);
        } catch (IOException cause) {
            throw new SerializationException(cause);
        }
    }

    private byte[] update(String symbol, Trade trade, byte[] before) {
        countTick();
        ByteBuffer bar = ByteBuffer.wrap(before.length == 0 ? new byte[BAR_BYTES] : before.clone());
        if (before.length == 0) bar.putDouble(OPEN, trade.price).putDouble(LOW, trade.price);
        if (trade.price > bar.getDouble(HIGH)) bar.putDouble(HIGH, trade.price);
        if (trade.price < bar.getDouble(LOW)) bar.putDouble(LOW, trade.price);
        return bar.putDouble(CLOSE, trade.price).array();
    }

    private void countTick() {
        if (--left != timed && left != 0) return;
        Duration used = ProcessHandle.current().info().totalCpuDuration().get();
        if (left == 0) rate.complete(timed * 1e9 / used.minus(cpuAtStart).toNanos());
        cpuAtStart = used;
    }

    private static Map<String, double[]> storedBars(KafkaStreams streams) {
        Map<String, double[]> bars = new HashMap<>();
        var query = StoreQueryParameters.fromNameAndType("bars", QueryableStoreTypes.<String, byte[]>windowStore());
        try (var windows = streams.store(query).all()) {
            windows.forEachRemaining(window -> {
                double[] prices = new double[4];
                ByteBuffer.wrap(window.value).asDoubleBuffer().get(prices);
                bars.put(window.key.key(), prices);
            });
        }
        return bars;
    }

    public static void main(String[] arguments) throws Exception {
        DailyBars job = new DailyBars(Long.parseLong(arguments[2]));
        Deserializer<Trade> parser = DailyBars::parse;
        var input = Consumed.with(Serdes.String(), Serdes.<Trade>serdeFrom((topic, trade) -> null, parser))
            .withTimestampExtractor((record, latest) -> ((Trade) record.value()).ts / 1_000_000);
        var store = Materialized.<String, byte[]>as(Stores.persistentTimestampedWindowStore("bars", DAY, DAY, false))
            .withKeySerde(Serdes.String())
            .withValueSerde(Serdes.ByteArray());
        StreamsBuilder topology = new StreamsBuilder();
        topology.stream(arguments[1], input)
            .groupByKey()
            .windowedBy(TimeWindows.ofSizeWithNoGrace(DAY))
            .aggregate(() -> new byte[0], job::update, store);

        StreamsConfig config = new StreamsConfig(Map.of(
            StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, arguments[0],
            StreamsConfig.APPLICATION_ID_CONFIG, "bars-" + UUID.randomUUID(),
            StreamsConfig.STATE_DIR_CONFIG, arguments[3],
            StreamsConfig.COMMIT_INTERVAL_MS_CONFIG, 2000)); // as often as rangerisk checkpoints
        try (KafkaStreams streams = new KafkaStreams(topology.build(), config)) {
            streams.setUncaughtExceptionHandler(error -> {
                job.rate.completeExceptionally(error);
                return StreamThreadExceptionResponse.SHUTDOWN_CLIENT;
            });
            streams.start();
            double rate = job.rate.get();
            Thread.sleep(200); // the last tick is counted just before it is stored
            System.out.println(JSON.writeValueAsString(Map.of("rate", rate, "bars", storedBars(streams))));
        }
    }
}
