sources:
  - name: shop
    tables:
      - name: clicks
        config:
          external_location: "{{ var('clicks') }}"
