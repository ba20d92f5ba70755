route:
  receiver: nobody
  group_by: [subject]
receivers:
  - name: nobody
