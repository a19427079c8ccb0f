<?xml version="1.0" encoding="UTF-8"?>
<!-- The libraries of DailyBars.java. Kafka Streams brings Jackson and RocksDB. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>rangerisk</groupId>
  <artifactId>daily-bars</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka-streams</artifactId>
      <version>4.1.1</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-nop</artifactId>
      <version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
