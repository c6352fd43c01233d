blueprint:
  name: "breathcam: tell a phone"
  description: >-
    Notifies a phone of a pause in breathing, of a long time without a rate, and of a unit that
    has gone offline. Make one automation for each bed. breathcam is not a medical device.
  domain: automation
  input:
    no_breathing:
      name: The bed's "No breathing"
      selector: { entity: { filter: { integration: mqtt, domain: binary_sensor } } }
    no_rate:
      name: Its "No rate"
      selector: { entity: { filter: { integration: mqtt, domain: binary_sensor } } }
    event:
      name: Its "Event"
      selector: { entity: { filter: { integration: mqtt, domain: event } } }
    notify:
      name: The phone's action
      description: Such as notify.mobile_app_pixel
      selector: { text: {} }
    offline_after:
      name: Seconds offline until you are told
      default: 60
      selector: { number: { min: 5, max: 3600, unit_of_measurement: s } }

mode: parallel
variables:
  no_breathing: !input no_breathing
  bed: "{{ device_attr(no_breathing, 'name_by_user') or device_attr(no_breathing, 'name') }}"
  note: "(Not a medical device.)"

triggers:
  - { id: pause, trigger: state, entity_id: !input no_breathing, to: "on" }
  - { id: no_rate, trigger: state, entity_id: !input no_rate, to: "on" }
  - id: offline
    trigger: state
    entity_id: !input no_breathing
    to: unavailable
    for: { seconds: !input offline_after }
  - { id: start, trigger: homeassistant, event: start }
  - { id: event, trigger: state, entity_id: !input event, attribute: time }

actions:
  - choose:
      - conditions: { condition: trigger, id: pause }
        sequence:
          repeat:
            while: { condition: state, entity_id: !input no_breathing, state: "on" }
            sequence:
              - action: !input notify
                continue_on_error: true
                data:
                  title: "{{ bed }}: no breathing seen"
                  message: "{{ bed }}: no breathing is seen; go and look. {{ note }}"
                  # What makes it urgent on Android, and on an iPhone.
                  data:
                    ttl: 0
                    priority: high
                    channel: alarm_stream
                    push: { sound: { name: default, critical: 1, volume: 1 } }
              - wait_template: "{{ not is_state(no_breathing, 'on') }}"
                timeout: 60
      - conditions: { condition: trigger, id: no_rate }
        sequence:
          action: !input notify
          data:
            title: "{{ bed }}: no breathing rate"
            message: "{{ bed }}: there has long been no rate; go and look. {{ note }}"
            data: { ttl: 0, priority: high }
      - conditions: { condition: trigger, id: [offline, start] }
        sequence:
          # A unit that is offline as Home Assistant starts changes no state.
          - if: { condition: trigger, id: start }
            then: { delay: { seconds: !input offline_after } }
          - { condition: state, entity_id: !input no_breathing, state: unavailable }
          - action: !input notify
            data:
              title: "{{ bed }}: offline"
              message: "{{ bed }}: the unit is offline, so nobody is watched. {{ note }}"
              data: { ttl: 0, priority: high }
      # A pause that began and ended during an outage shows only as a late event.
      - conditions: >-
          {{ trigger.id == 'event' and trigger.to_state.attributes.get('late')
             and trigger.to_state.attributes.get('event_type') == 'no_breathing_start'
             and now() - trigger.to_state.state | as_datetime(now()) < timedelta(seconds=10) }}
        sequence:
          action: !input notify
          data:
            title: "{{ bed }}: an earlier pause"
            message: >-
              {{ bed }}: no breathing was seen at
              {{ trigger.to_state.attributes.time | as_timestamp | timestamp_custom('%H:%M:%S') }},
              while the unit could not reach Home Assistant. {{ note }}
            data: { ttl: 0, priority: high }
