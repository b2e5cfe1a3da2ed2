// Runs a compute shader over the numbers on stdin, on a software Vulkan device, and prints them.
// Usage: run-compute MODULE.spv ENTRY_POINT. The shader has 64 threads and one storage buffer.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define MUST(call) do { if ((call) != VK_SUCCESS) { fprintf(stderr, "failed: %s\n", #call); exit(1); } } while (0)
#define INFO(type, name, ...) &(type){.sType = VK_STRUCTURE_TYPE_##name, __VA_ARGS__}

static uint32_t code[1 << 18], numbers[1 << 16];

static VkPhysicalDevice software_device(void) {
  VkInstance instance;
  MUST(vkCreateInstance(INFO(VkInstanceCreateInfo, INSTANCE_CREATE_INFO,
    .pApplicationInfo = INFO(VkApplicationInfo, APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_2)),
    NULL, &instance));
  VkPhysicalDevice devices[16];
  uint32_t count = 16;
  MUST(vkEnumeratePhysicalDevices(instance, &count, devices));
  for (uint32_t index = 0; index < count; index++) {
    VkPhysicalDeviceProperties properties;
    vkGetPhysicalDeviceProperties(devices[index], &properties);
    if (properties.deviceType == VK_PHYSICAL_DEVICE_TYPE_CPU) return devices[index];
  }
  fputs("there is no software Vulkan device\n", stderr);
  exit(1);
}

int main(int argc, char **argv) {
  FILE *file = argc == 3 ? fopen(argv[1], "rb") : NULL;
  if (!file) return 2;
  size_t code_size = fread(code, 1, sizeof code, file);
  uint32_t count = 0;
  while (count < 1 << 16 && scanf("%u", &numbers[count]) == 1) count++;
  size_t size = count * sizeof *numbers;

  // Mesa's software device has one queue family, and one memory type, which the host can see.
  VkDevice device;
  MUST(vkCreateDevice(software_device(), INFO(VkDeviceCreateInfo, DEVICE_CREATE_INFO,
    .pNext = INFO(VkPhysicalDeviceVulkan12Features, PHYSICAL_DEVICE_VULKAN_1_2_FEATURES, .vulkanMemoryModel = VK_TRUE),
    .queueCreateInfoCount = 1,
    .pQueueCreateInfos = INFO(VkDeviceQueueCreateInfo, DEVICE_QUEUE_CREATE_INFO, .queueCount = 1, .pQueuePriorities = &(float){1})),
    NULL, &device));

  VkBuffer buffer;
  VkMemoryRequirements needs;
  VkDeviceMemory memory;
  uint32_t *shared;
  MUST(vkCreateBuffer(device, INFO(VkBufferCreateInfo, BUFFER_CREATE_INFO, .size = size, .usage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT), NULL, &buffer));
  vkGetBufferMemoryRequirements(device, buffer, &needs);
  MUST(vkAllocateMemory(device, INFO(VkMemoryAllocateInfo, MEMORY_ALLOCATE_INFO, .allocationSize = needs.size), NULL, &memory));
  MUST(vkBindBufferMemory(device, buffer, memory, 0));
  MUST(vkMapMemory(device, memory, 0, VK_WHOLE_SIZE, 0, (void **)&shared));
  memcpy(shared, numbers, size);

  const VkDescriptorType storage = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER;
  VkDescriptorSetLayout set_layout;
  VkDescriptorPool set_pool;
  VkDescriptorSet set;
  MUST(vkCreateDescriptorSetLayout(device, INFO(VkDescriptorSetLayoutCreateInfo, DESCRIPTOR_SET_LAYOUT_CREATE_INFO,
    .bindingCount = 1, .pBindings = &(VkDescriptorSetLayoutBinding){0, storage, 1, VK_SHADER_STAGE_COMPUTE_BIT}), NULL, &set_layout));
  MUST(vkCreateDescriptorPool(device, INFO(VkDescriptorPoolCreateInfo, DESCRIPTOR_POOL_CREATE_INFO,
    .maxSets = 1, .poolSizeCount = 1, .pPoolSizes = &(VkDescriptorPoolSize){storage, 1}), NULL, &set_pool));
  MUST(vkAllocateDescriptorSets(device, INFO(VkDescriptorSetAllocateInfo, DESCRIPTOR_SET_ALLOCATE_INFO,
    .descriptorPool = set_pool, .descriptorSetCount = 1, .pSetLayouts = &set_layout), &set));
  vkUpdateDescriptorSets(device, 1, INFO(VkWriteDescriptorSet, WRITE_DESCRIPTOR_SET,
    .dstSet = set, .descriptorCount = 1, .descriptorType = storage, .pBufferInfo = &(VkDescriptorBufferInfo){buffer, 0, VK_WHOLE_SIZE}), 0, NULL);

  VkShaderModule module;
  VkPipelineLayout layout;
  VkPipeline pipeline;
  MUST(vkCreateShaderModule(device, INFO(VkShaderModuleCreateInfo, SHADER_MODULE_CREATE_INFO, .codeSize = code_size, .pCode = code), NULL, &module));
  MUST(vkCreatePipelineLayout(device, INFO(VkPipelineLayoutCreateInfo, PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1, .pSetLayouts = &set_layout), NULL, &layout));
  MUST(vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, INFO(VkComputePipelineCreateInfo, COMPUTE_PIPELINE_CREATE_INFO, .layout = layout,
    .stage = *INFO(VkPipelineShaderStageCreateInfo, PIPELINE_SHADER_STAGE_CREATE_INFO, .stage = VK_SHADER_STAGE_COMPUTE_BIT, .module = module, .pName = argv[2])),
    NULL, &pipeline));

  VkCommandPool command_pool;
  VkCommandBuffer commands;
  MUST(vkCreateCommandPool(device, INFO(VkCommandPoolCreateInfo, COMMAND_POOL_CREATE_INFO), NULL, &command_pool));
  MUST(vkAllocateCommandBuffers(device, INFO(VkCommandBufferAllocateInfo, COMMAND_BUFFER_ALLOCATE_INFO, .commandPool = command_pool, .commandBufferCount = 1), &commands));
  MUST(vkBeginCommandBuffer(commands, INFO(VkCommandBufferBeginInfo, COMMAND_BUFFER_BEGIN_INFO)));
  vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_COMPUTE, pipeline);
  vkCmdBindDescriptorSets(commands, VK_PIPELINE_BIND_POINT_COMPUTE, layout, 0, 1, &set, 0, NULL);
  vkCmdDispatch(commands, (count + 63) / 64, 1, 1);
  MUST(vkEndCommandBuffer(commands));

  VkQueue queue;
  vkGetDeviceQueue(device, 0, 0, &queue);
  MUST(vkQueueSubmit(queue, 1, INFO(VkSubmitInfo, SUBMIT_INFO, .commandBufferCount = 1, .pCommandBuffers = &commands), VK_NULL_HANDLE));
  MUST(vkQueueWaitIdle(queue));
  for (uint32_t index = 0; index < count; index++) printf("%u\n", shared[index]);
  return 0;
}
