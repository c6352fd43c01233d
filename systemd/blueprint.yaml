blueprint:
  name: "breathcam: tell a phone"
  description: >-
    Notifies a phone of every breathcam bed's alarms, and of a unit that has gone offline. One
    automation serves all beds, and finds new ones by itself. breathcam is not a medical device.
  domain: automation
  input:
    notify:
      name: The phone's action
      description: Such as notify.mobile_app_pixel
      selector: { text: {} }
    offline_after:
      name: Seconds offline until you are told
      default: 60
      selector: { number: { min: 5, max: 3600, unit_of_measurement: s } }

mode: parallel
max: 1000

triggers:
  - { id: change, trigger: event, event_type: state_changed }
  - { id: minute, trigger: time_pattern, minutes: "*" }
  - { id: start, trigger: homeassistant, event: start }

# An "Alarm" is known by its options, which it keeps while it is unavailable.
conditions: >-
  {% set new = trigger.event.data.new_state if trigger.id == 'change' else none %}
  {% set old = trigger.event.data.old_state if new else none %}
  {% if not new %}
    {{ trigger.id != 'change' }}
  {% elif new.domain == 'event' %}
    {# A pause that began and ended during an outage shows only as a late event. #}
    {{ new.attributes.get('event_type') == 'no_breathing_start' and new.attributes.get('late')
       and now() - new.state | as_datetime(now()) < timedelta(seconds=10)
       and (not old or old.attributes.get('time') != new.attributes.get('time')) }}
  {% else %}
    {{ new.domain == 'sensor' and 'rate_low' in (new.attributes.get('options') or [])
       and new.state not in ['clear', 'silenced', 'unknown']
       and (not old or old.state != new.state
            or old.attributes.get('priority') != new.attributes.get('priority')) }}
  {% endif %}

actions:
  - variables:
      changed: "{{ trigger.event.data.entity_id if trigger.id == 'change' else '' }}"
      offline: "{{ changed.startswith('sensor.') and is_state(changed, 'unavailable') }}"
  - if: "{{ offline }}"
    then:
      - wait_template: "{{ not is_state(changed, 'unavailable') }}"
        timeout: { seconds: !input offline_after }
  - condition: "{{ not offline or is_state(changed, 'unavailable') }}"
  # A unit that is offline as Home Assistant starts changes no state.
  - if: { condition: trigger, id: start }
    then: { delay: { seconds: !input offline_after } }
  - repeat:
      for_each: >-
        {% set found = namespace(ids=[changed] if changed else []) %}
        {% for id in integration_entities('mqtt')
           if not changed and 'rate_low' in (state_attr(id, 'options') or []) %}
          {% if trigger.id == 'start' and states(id) not in ['clear', 'silenced', 'unknown']
             or state_attr(id, 'priority') == 'high'
                and now() - states[id].last_changed > timedelta(seconds=30) %}
            {% set found.ids = found.ids + [id] %}
          {% endif %}
        {% endfor %}
        {{ found.ids }}
      sequence:
        - variables:
            id: "{{ repeat.item }}"
            zone: "{{ state_attr(id, 'zone') or 'main' }}"
            bed: >-
              {{ device_attr(id, 'name_by_user') or device_attr(id, 'name') }}{{
                 '' if zone == 'main' else ', ' ~ zone }}
            what: >-
              {{ 'an earlier pause' if id.startswith('event.') else {
                   'no_breathing': 'no breathing seen', 'sensor_fault': 'no picture',
                   'no_rate': 'no breathing rate', 'rate_low': 'slow breathing',
                   'rate_high': 'fast breathing', 'unavailable': 'offline'}.get(states(id), '') }}
        - condition: "{{ what != '' }}"
        - action: !input notify
          continue_on_error: true
          data:
            title: "{{ bed }}: {{ what }}"
            message: >-
              {{ bed }}: {% if id.startswith('event.') %}no breathing was seen at
              {{ state_attr(id, 'time') | as_timestamp | timestamp_custom('%H:%M:%S') }}, while the
              unit could not reach Home Assistant.{% elif what == 'offline' %}the unit is offline,
              so nobody is watched.{% else %}{{ what }}; go and look.{% endif %}
              (Not a medical device.)
            # What passes Do Not Disturb on Android, and Focus on an iPhone.
            data: >-
              {{ {'ttl': 0, 'priority': 'high', 'channel': 'alarm_stream',
                  'push': {'interruption-level': 'critical',
                           'sound': {'name': 'default', 'critical': 1, 'volume': 1}}}
                 if is_state_attr(id, 'priority', 'high') else
                 {'ttl': 0, 'priority': 'high', 'push': {'interruption-level': 'time-sensitive'}} }}
