apiVersion: v2
name: forewarn
description: A streaming reliability monitor on Kafka
type: application
version: 0.2.0
appVersion: 0.2.0
