apiVersion: v2
name: meterline
description: Usage metering and billing, on your own Kafka, ClickHouse, PostgreSQL and Redis
type: application
version: 0.1.0
appVersion: 0.1.0
